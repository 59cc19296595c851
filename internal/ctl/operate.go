package ctl

import (
	"strings"

	"github.com/spf13/cobra"
)

func (a *app) operate(cmd *cobra.Command, words []string) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	response, err := c.Execute(cmd.Context(), strings.Join(words, " "))
	if err != nil {
		return err
	}
	return a.printJSON(response)
}

func (a *app) completeWords(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveNoFileComp
}

func (a *app) helpCommand() *cobra.Command { return nil }

func (a *app) eventsCommand() *cobra.Command { return &cobra.Command{Use: "events"} }
