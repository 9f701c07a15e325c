"""The working parts of a design with interim looks: its rules, its schedule and its monitoring."""
