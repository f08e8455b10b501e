"""Keep a site's archive and its analysis up to date."""
