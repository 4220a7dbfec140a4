"""The `wqlab` command.

`cli` parses the arguments, and hands over to `init`, `run`, `reproduce` or `compile`. The two
commands that run notebooks do so through `execute`, which joins the other modules:

    notebook        reads the file, and injects the parameters
    cell_runner     runs the cells in a child process, and sends a message for each event
    outputs         puts those messages into the executed copy
    terminal        shows the progress
    notebook_html   writes the executed copy as HTML, as `pages` writes it as Markdown
"""
