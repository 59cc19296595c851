package ctl

import "github.com/spf13/cobra"

func portCommands(*app) []*cobra.Command { return nil }
