"""The methods that choose releases or score them, and the public functions that run them.

`space` turns schedules into points of the unit cube, within the release `windows`. The steps that
work on those points are `evolution` (global), `descent` (local), `feasibility` and `rounding`.
`nominal`, `robust` and `front` combine them, and `paper` has the paper's methods. `optimize` picks
a method, `evaluation` scores its schedule, and `build_order` turns that into an order.
"""
