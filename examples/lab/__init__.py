"""The lab's exercises. They install as data, for `optmodel lab copy` to hand out."""
