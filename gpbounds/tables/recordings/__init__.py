"""Files in which a vehicle records many topics: ROS bags, MCAP and PX4's ULog.

ros1, ros2, mcap   the containers, which give each message as bytes
definitions        the types of the messages
messages           from messages to columns
bags, ulog         a whole recording, of which some topics are read
"""
