version: "2"
linters:
  default: standard
  enable: [bodyclose, errorlint, misspell, nilerr, revive, unconvert, unparam]
  exclusions:
    rules:
      # Wrapped faults are sentences for the page.
      - linters: [staticcheck]
        text: ST1005
formatters:
  enable: [gofmt]
