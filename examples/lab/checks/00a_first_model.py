for volume in 4, 500, int(random.integers(10, 400)):
    box = best_box(volume)
    named = box if box is ... else hasattr(box, "side") and hasattr(box, "height")
    lab.expect("the model has side and height", named, True, "Return the model itself.")
    side, height = box.side.value or 0, box.height.value or 0
    lab.expect("no length is negative", min(side, height) >= 0, True, "Give each variable bounds.")
    hint = "State the volume as a constraint, and call solve before you return."
    lab.expect(f"the box holds {volume}", side**2 * height, volume, hint)
    # At the best box, a little more side saves as much wall as it adds base.
    mistakes = {"That is the best box with a lid, and this one has none.": 2}
    lab.expect("the balance of walls and base", 2 * height / side, 1, "Count 4 walls.", mistakes)
