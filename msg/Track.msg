# One target at one instant. Metres, radians and seconds. What is not known is NaN.

# stamp: when the target was at this position (UTC). frame_id: "earth", which is ECEF (REP 105).
std_msgs/Header header

uint32 id              # counts tracks from 1
string child_frame_id  # the track's tf frame
string target          # the observations' label, if they had one
string method          # the estimator that made this state

uint8 TRACKING=0   # rests on observations at this instant
uint8 TENTATIVE=1  # not yet confirmed as a real object
uint8 COASTING=2   # predicted through a gap
uint8 ENDED=3      # repeats the last state of a track that is over
uint8 status

# ECEF. The covariance is row-major over x, y, z, vx, vy, vz.
geometry_msgs/Point position
geometry_msgs/Vector3 velocity
float64[36] covariance

# Geodetic, WGS-84.
float64 latitude
float64 longitude
float64 height

# Geocentric, in the inertial GCRS frame.
float64 right_ascension
float64 declination
float64 distance

# Every known station, whether or not it took part.
StationView[] stations

# What tells a good fix from a poor one.
float64 position_sigma     # square root of the trace of the position covariance
float64 miss_distance      # how far apart the lines of sight pass
float64 convergence_angle  # the angle at which they meet; best at a right angle
float64 chi_square         # squared residuals over their variance, per degree of freedom; about 1
string[] warnings          # short codes, listed in docs/ros.md

Identity identity

# "key=value" entries, for additions that must not change this type's hash.
string[] extras
