version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
  settings:
    gosec:
      excludes:
        - G101 # takes the names of headers for credentials
        - G104 # errcheck does this
        - G115 # integer conversions: every one is flagged, bounded or not
        - G204 # commands and
        - G304 # files are named by the operator
        - G702
        - G703
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
