site_name: bayes-sslt
site_description: Step-stress life tests with competing risks
exclude_docs: "*.py"
theme:
  name: material
  font: false
  features: [content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            heading_level: 3
            members_order: source
            inherited_members: [draws]
            filters:
              - "!^_"
              - "!^(parameters|point|points|param_vector|param_vectors|likelihood|target|run|records|layout|table|by_chain|as_prior)$"
              - "!^(free_.*|bound|spacing|same_rows|life_method|sections|voice|formatter|time_axis|first|facts|families|limited_causes|region_ends|is_built_in|fingerprint|stresses_with_failures|as_weibull|default_priors)$"
nav:
  - Tutorial:
      - index.md
  - Tasks:
      - data.md
      - models.md
      - histories.md
      - intervals.md
      - bayes.md
      - checking.md
      - assumptions.md
      - decisions.md
      - plots.md
      - planning.md
      - studies.md
      - saving.md
      - own-family.md
      - upgrading.md
  - Reference:
      - command-line.md
      - warnings.md
      - limits.md
      - validation.md
      - performance.md
      - reference.md
      - architecture.md
      - contributing.md
