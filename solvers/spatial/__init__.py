"""`spatial_bb`: the global optimum of a nonconvex model, by spatial branch and bound."""
