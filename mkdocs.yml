site_name: perish-env
site_description: Perishable inventory for reinforcement learning, with ground truth
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: |
  site_hooks.py
  __pycache__/
hooks: [docs/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocs-jupyter: { include: ["*.ipynb"], include_source: true, include_requirejs: false }
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, train]
          options:
            docstring_options: { warnings: false }
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true

nav:
  - Start:
      - Home: index.md
      - Tutorial: tutorial.ipynb
      - model.md
      - libraries.md
  - Problems:
      - environment.md
      - scenarios.md
      - several_products.md
  - Yardsticks:
      - policies.md
      - evaluation.md
      - optimum.md
      - bounds.md
  - Learning:
      - training.md
      - suite.md
      - scoreboard.md
      - family.md
  - Real demand:
      - data.md
      - reading.md
  - Figures:
      - results.md
      - literature.md
      - references.md
  - API reference:
      - api/perish_env.md
      - api/perish_baselines.md
      - api/perish_train.md
  - contributing.md
