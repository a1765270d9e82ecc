site_name: catpen
site_description: Regression on categorical predictors, as a convex modeling layer on cvxpy
theme: readthedocs
extra_css: [tables.css]

nav:
  - Getting started: index.md
  - Fitting:
      - Terms: terms.md
      - Which penalty: penalties.md
      - Constraints: constraints.md
      - Tuning: tuning.md
      - Concave fusion: scope.md
      - Families: families.md
      - Several classes: classes.md
      - Survival times: survival.md
      - Quantiles and other losses: losses.md
      - Input: input.md
      - Large data: large-data.md
  - Using a fit:
      - Summaries, tables and plots: results.md
      - What can I claim?: claims.md
      - Validation: validation.md
      - A tariff, end to end: tariff.md
      - Saving: saving.md
      - scikit-learn: sklearn.md
  - Research and teaching:
      - The mathematics: mathematics.md
      - New penalties: new-penalties.md
      - Teaching: teaching.md
      - The papers: papers.md
      - Coming from R: from-r.md
  - The library:
      - Performance: performance.md
      - Architecture: architecture.md
      - Reference: reference.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
