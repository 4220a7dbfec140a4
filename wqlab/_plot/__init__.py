"""What the studies' figures share.

`_style` has the colours and the look, and makes every figure. `_explorer` puts sliders over one.

A map is first described as data, in `_layers`. `_picture` draws that with Matplotlib, and `_names`
writes the names on it. `_maps` builds the map of a network of pipes or channels.
"""
