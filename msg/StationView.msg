# A track as one station sees it. Metres, radians and seconds.

string station
bool used      # whether this station's angles went into this state
float64 range  # straight-line distance at the track's stamp

# Where to point, with light time and refraction as the station has them, and without its biases.
# Azimuth runs from north through east, unlike ROS yaw.
float64 azimuth
float64 elevation
