site_name: jaxmc
site_dir: build/manual
strict: true
