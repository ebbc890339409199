# The manual as a site, for Zensical.
site_name: mohub
site_description: Multi-objective, two-stage stochastic optimisation of energy hubs
use_directory_urls: false  # The built site also opens from a folder.

theme:
  name: material
  font: false  # It loads nothing from the network.
  palette: {primary: white, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            members: false  # A page lists the members that it shows.
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false, warn_missing_types: false}

validation:
  invalid_links: true
  invalid_link_anchors: true

nav:
  - Home: index.md
  - Tutorials:
      - From a table to a decision: tutorial.md
      - An investment case: investment_tutorial.md
  - Describing a hub:
      - Study files: studies.md
      - Meter and price exports: tables.md
      - Weather, solar PV and wind: weather.md
      - Tariffs: tariffs.md
      - EV charging sessions: sessions.md
      - Networks: networks.md
  - Planning:
      - Investment planning: investment.md
      - Typical days, rolling horizon: time.md
      - Day-ahead planning: tomorrow.md
      - Backtests: backtests.md
      - Scenarios: uncertainty.md
      - Pareto fronts: fronts.md
      - Sensitivities, contingencies: analyses.md
  - Decomposition:
      - Benders, progressive hedging: decomposition.md
      - PyPSA networks: pypsa.md
      - linopy models: one_line.md
      - SMPS files: smps.md
  - Reference:
      - Equations: equations.md
      - Study keys: reference.md
      - Commands and results: results.md
      - Python API:
          - api/mohub.md
          - api/mohub.pareto.md
          - api/mohub.pypsa.md
          - api/mohub.components.md
          - api/mohub.schema.md
          - api/decomposition.md
          - api/uncertainty.md
  - Evidence:
      - The published hubs: published_hubs.md
      - Benchmarks: benchmarks.md
      - Limits: limits.md
  - Project:
      - Extending mohub: extending.md
      - Architecture: architecture.md
      - Upgrading from 1.0: upgrading.md
