site_name: jaxmc
site_dir: build/manual
strict: true
plugins:
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_source: false, show_if_no_docstring: true}
