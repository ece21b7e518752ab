"""ROS nodes. They turn messages into library values and back; only they import rclpy."""
