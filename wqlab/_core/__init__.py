"""What every part uses: errors and checks, results and their sentences, folders and processes."""
