"""Reading where a mount points. Nothing here can move one."""
