"""Campaigns: from a manifest or record files to a screened store, and back."""
