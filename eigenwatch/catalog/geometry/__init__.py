"""Where the sensors are: nodes, lines, surfaces and directions, from tables or universal files."""
