site_name: rmst_aug
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            inherited_members: true
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - recipes.md
  - Design: [curves.md, pipelines.md, prognostic-scores.md, arms.md, estimands.md, logrank.md]
  - Review and monitor: [review.md, looks.md]
  - Analyse: [data.md, analysis.md, regression.md, figures.md]
  - Check: [simulation.md, robustness.md, censoring.md]
  - Reference:
      - method.md
      - validation.md
      - paper.md
      - speed.md
      - from-r.md
      - upgrading.md
      - api.md
      - contributing.md
