version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocognit
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    gocognit:
      min-complexity: 35
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      rules:
        levels:
          files: ["**/internal/station/**", "**/internal/router/**", "**/internal/port/**", "!$test"]
          deny:
            - {pkg: github.com/openbna/bna/internal/nsm, desc: control comes down from the NSM}
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]
