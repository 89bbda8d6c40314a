"""Trust regions on balls, spheres and ellipsoids."""
