"""What a campaign is made of, and the options, units and limits that describe it."""
