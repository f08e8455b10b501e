"""Keep a monitoring site's archive and its analysis up to date."""
