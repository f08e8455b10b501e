"""Mode shapes on a geometry: from the sensors to every node."""
