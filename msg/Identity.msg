# What a track is, according to a catalog of element sets.

uint8 NOT_CHECKED=0
uint8 UNKNOWN=1
uint8 AMBIGUOUS=2
uint8 IDENTIFIED=3
uint8 status

# The best and the second-best match. A norad_id of 0 means none; confidences run from 0 to 1.
uint32 norad_id
string name
float64 confidence
uint32 runner_up_norad_id
string runner_up_name
float64 runner_up_confidence
