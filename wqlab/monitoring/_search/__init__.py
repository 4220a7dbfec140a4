"""The searches for the Pareto front. `pareto.py` chooses among them.

enumeration   scores every design
tree          dynamic programming, with `site_tree`, `tree_steps` and `tree_tables`
milp          mixed-integer programming, which starts from the local search of `swaps`
swarm         the paper's particle swarm
"""
