# `mkdocs build` writes the manual to dist/site, and `mkdocs serve` shows it. Both need the `docs` extra.
site_name: stgl_dist
site_description: Communities in time-evolving graphs and coherent sets in flows
site_dir: dist/site
strict: true
use_directory_urls: false

nav:
  - Start: index.md
  - Choosing: choosing.md
  - Graphs:
      - Tutorial: graphs.md
      - A primary school: school.md
      - Coming from other tools: other-tools.md
      - Input: input.md
      - Correlations: correlations.md
      - Updates: update.md
      - Generated graphs: datasets.md
  - Flows:
      - Tutorial: flows.md
      - Flow data: flow-data.md
      - Eddies: eddies.md
  - Results:
      - Tables: tables.md
      - Report, plots and export: output.md
      - Formats on disk: results.md
  - Methods:
      - The paper's method: methods.md
      - The tracked method: tracked.md
      - The spectral method: spectral.md
      - The multiview method: multiview.md
      - Operators: operators.md
      - Accuracy: accuracy.md
      - Performance: performance.md
  - MPI, Slurm and Dask: clusters.md
  - Contributing: contributing.md
  - Reference:
      - Commands and names: reference.md
      - stgl: python/stgl_dist.md
      - stgl.flows: python/flows.md
      - stgl.plot: python/plot.md
      - stgl.datasets: python/datasets.md
      - stgl.operators: python/operators.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would come from another host
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
  palette:
    primary: blue grey

hooks: [scripts/manual.py]
watch: [README.md, stgl_dist]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
