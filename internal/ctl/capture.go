package ctl

import "github.com/spf13/cobra"

func captureCommands(*app) []*cobra.Command { return nil }
