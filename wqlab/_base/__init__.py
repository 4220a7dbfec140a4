"""What every part uses: errors, checks of arguments, estimates, and how a result shows itself."""
