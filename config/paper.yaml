# The paper's experiment: ENVISAT over two stations in Iran, with angles rounded to 0.1 degrees.
# `passive-sat-tracker demo` and demo.launch.py run it. docs/files.md lists every key.

stations:
  s1:
    latitude_deg: 35.7061     # geodetic, WGS-84
    longitude_deg: 48.3358    # east
    height_m: 1000            # above the ellipsoid
    resolution_deg: 0.1       # readings are rounded to this step
    light_time: false         # the paper's angles are purely geometric
    driver:
      type: simulator
      rate_hz: 2
  s2:
    latitude_deg: 35.7161
    longitude_deg: 54.7458
    height_m: 200
    resolution_deg: 0.1
    light_time: false
    driver:
      type: simulator
      rate_hz: 2

simulation:
  tle: |
    1 27386U 02009A   19323.16610355  .00000004  00000-0  14935-4 0  9992
    2 27386  98.1427 336.2896 0001320  95.5480 304.1099 14.37963220928252
  start: 2019-11-26T14:38:38Z
  duration_s: 120

rate: 15                      # play it fifteen times faster than it happened
