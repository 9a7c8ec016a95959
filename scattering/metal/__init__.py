"""Full-wave models of drawn metal: a fast one for rectangles, and one for any polygons."""
