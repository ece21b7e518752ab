"""From a set-up file to running nodes, with or without ROS' launch system."""
