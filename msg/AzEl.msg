# One raw direction measured at one station. Radians and seconds.

# stamp: when the angles were measured (UTC, by the station's clock), not when they were sent.
# frame_id: the station's east-north-up frame.
std_msgs/Header header

string station

# Which pair of angles below holds the measurement.
uint8 HORIZONTAL=0  # azimuth and elevation
uint8 EQUATORIAL=1  # right_ascension and declination
uint8 angles

# Azimuth runs from north through east, unlike ROS yaw, which runs from east through north.
float64 azimuth
float64 elevation

# Measured against catalog stars (ICRS), so free of refraction and pointing biases.
float64 right_ascension
float64 declination

# Whether this elevation is as seen through the air.
uint8 REFRACTION_AS_STATION=0
uint8 REFRACTED=1
uint8 UNREFRACTED=2
uint8 refraction

# Standard deviation on the sky, timing noise included. It replaces the station's sigma; 0 keeps it.
float64 sigma

# What was observed, if the driver knows. Observations with different labels are never combined.
string target

# For the record; 0 when not known.
uint64 sequence     # counts this driver's messages from 1, so that losses show
float64 time_sigma  # standard deviation of the stamp
float64 exposure    # length of the exposure whose middle the stamp marks

# The site and conventions, so that a bag alone is enough to reduce a night again.
# Leave site.name empty if the fusion node has this station in its own stations file.
Station site

# "key=value" entries, for additions that must not change this type's hash.
string[] extras
