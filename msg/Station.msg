# A station's site and the conventions of its angles. Metres, radians and seconds.

string name

# Geodetic, WGS-84. Longitude is positive east; height is above the ellipsoid.
float64 latitude
float64 longitude
float64 height

# Noise. The three terms add in quadrature; when all are 0, it is estimated.
float64 sigma       # standard deviation on the sky, as a camera has it
float64 axis_sigma  # standard deviation of each axis' reading, as an encoder has it
float64 resolution  # the step to which readings are rounded

bool refraction       # true: elevations are as seen through the air
bool light_time true  # false: purely geometric angles
float64 pressure      # pascals; 0 means the standard atmosphere at this height
float64 temperature   # kelvins; 0 means 283.15

# Calibration, each as measured minus true. Drivers do not apply it.
float64 clock_offset
float64 azimuth_bias
float64 elevation_bias
bool reference  # true: estimators hold this station's calibration fixed

float64 min_elevation  # the lowest elevation at which the station can observe

# "key=value" entries, for additions that must not change this type's hash.
string[] extras
