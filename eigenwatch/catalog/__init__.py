"""What is on disk: readers, manifests, stores, results and exports."""
