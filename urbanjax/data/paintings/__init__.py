"""A painter's examples: a `drawing` and a `style`, and the `photo` to make of them.

`valid` is 0 where the photo shows something else, such as a tree before a facade. A task may add
`drawn`, a drawing of a real city model, for which there is no photo.
"""
