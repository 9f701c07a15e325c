"""Design files: a fitted planner as JSON that a person can read, and that runs no code.

- ``files.py`` has ``save_design`` and ``load_design``, which put the parts below together.
- ``values.py`` converts a planner's parameters and curves. A new kind of value is listed there.
- ``contents.py`` converts what the design was fitted to: curves, or a summary of the data.
- ``notes.py`` has what a file says beside the design: its review, warnings and unsaved steps.
- ``document.py`` has the format's number, the JSON text and its checksum.
- ``writing.py`` replaces a file whole or not at all.
"""
