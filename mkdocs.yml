site_name: commspark
site_description: Community detection on Spark or on one machine
site_dir: out/site
use_directory_urls: false # so that the built files open without a server
hooks: [docs/mkdocs_hooks.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, commspark]

# The hooks make these paths relative to the root of the repository.
nav:
  - Home: README.md
  - Using it:
      - Guides: docs/guides.md
      - Usage: docs/usage.md
      - Choosing: docs/choosing.md
      - Kinds of graph: docs/kinds.md
      - A nightly job: docs/nightly.md
      - The report: docs/report.md
      - Deployment: docs/deployment.md
      - Troubleshooting: docs/troubleshooting.md
  - Reference:
      - Options: docs/options.md
      - Input: docs/input.md
      - Outputs: docs/outputs.md
      - API reference: docs/api.md
      - Performance: docs/performance.md
      - The papers: docs/papers.md
      - Changelog: CHANGELOG.md
  - Changing it:
      - Architecture: docs/architecture.md
      - Contributing: CONTRIBUTING.md

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  not_found: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the default fonts come from another host
  features: [content.code.copy, navigation.sections]

extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # A heading gets the anchor that a git host gives it.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_attribute_values: false
            show_root_heading: true
            show_source: false
