site_name: sccn-bids
site_description: Find the sub-areas of two brain regions whose connectivity follows a diagnosis or a score
use_directory_urls: false # so that site/index.html opens from disk

theme:
  name: material
  font: false # no fonts from the network
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Get started:
      - Install and run: install.md
      - Tutorial: tutorial.md
  - Prepare an analysis:
      - Data: data.md
      - Regions: regions.md
      - Ready matrices: matrices.md
      - The model: model.md
  - Use a result:
      - Reading the results: outputs.md
      - Replication: replication.md
      - Planning a study: power.md
  - The method:
      - Methods: methods.md
      - Validation: validation.md
      - Performance: performance.md
  - Reference:
      - Options: options.md
      - Benchmark tables: tables.md
      - Python: python.md
      - Contributing: contributing.md
