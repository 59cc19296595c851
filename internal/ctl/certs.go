package ctl

import "github.com/spf13/cobra"

func certCommands(*app) []*cobra.Command { return nil }
