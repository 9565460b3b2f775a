"""The WLS geodesic, and the search for the shortest one between two points."""
