site_name: riskset
site_description: Survival analysis for Polars, with a Rust core
# Links then also work when site/ is opened from disk.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.indexes, navigation.footer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            # The source is read and not imported, so the manual builds without Rust.
            allow_inspection: false
            docstring_style: google
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - index.md
  - install.md
  - Guide:
      - guide/trial.md
      - guide/paper.md
      - guide/churn.md
      - guide/groups.md
      - guide/validation.md
      - guide/scoring.md
      - guide/inputs.md
      - guide/plots.md
      - guide/large-data.md
  - coming-from.md
  - Methods:
      - methods/index.md
      - methods/data.md
      - methods/start-stop-rows.md
      - methods/curves.md
      - methods/curve-summaries.md
      - methods/robust-curves.md
      - methods/logrank.md
      - methods/cox.md
      - methods/aft.md
      - methods/adjusted.md
      - methods/turnbull.md
      - methods/competing-risks.md
      - methods/reports.md
      - methods/prediction.md
      - methods/metrics.md
  - API reference:
      - reference/index.md
      - reference/outcomes.md
      - reference/curves.md
      - reference/tests.md
      - reference/regression.md
      - reference/competing-risks.md
      - reference/models.md
      - reference/metrics.md
      - reference/errors.md
  - model-file.md
  - validation.md
  - performance.md
  - architecture.md
