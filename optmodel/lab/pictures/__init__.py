"""The lab's pictures, one to a file. `optmodel.lab` exports them."""
