package ctl

import "github.com/spf13/cobra"

func padCommands(*app) []*cobra.Command { return nil }
