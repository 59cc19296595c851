package nsm

import (
	"slices"
	"strings"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/language/oim"
)

// maxCompletionText bounds the text that Complete parses.
const maxCompletionText = 4096

// Complete returns the unfinished word at the end of text, and the words that it
// can become.
func (n *Node) Complete(id caller.Identity, text string) (prefix string, words []string) {
	if len(text) > maxCompletionText {
		return "", nil
	}
	expected := n.commands.grammar.Complete(text, func(index int, p *oim.Parser) { n.commands.commands[index].Parse(p) })
	if n.Config().ClassesOf(id).Has(config.Inquiry) {
		for _, noun := range expected.Nouns {
			expected.Words = append(expected.Words, n.names(noun)...)
		}
	}
	return expected.Prefix, expected.Fitting()
}

// names lists what a noun can stand for now.
func (n *Node) names(noun oim.Noun) (names []string) {
	switch c := n.Config(); noun {
	case command.AStation:
		return sortedKeys(c.Stations)
	case command.AnEnsemble:
		return sortedKeys(c.Ensembles)
	case command.AStationOrEnsemble:
		return append(sortedKeys(c.Stations), sortedKeys(c.Ensembles)...)
	case command.AProfile:
		return sortedKeys(c.Profiles)
	case command.AProgram:
		return sortedKeys(c.Programs)
	case command.AUser:
		for _, agent := range slices.Concat(sortedAgents(c.Users), sortedAgents(c.Authorizations)) {
			names = append(names, agent.String())
		}
	case command.AHost, oim.HostOrNode:
		for _, node := range c.Hosts.Nodes() {
			names = append(names, c.Hosts.At(node).Name)
		}
		slices.Sort(names)
		for _, host := range n.Hosts() {
			if host.Name != "" {
				names = append(names, host.Name)
			}
		}
	case command.ATopic:
		for i := range n.commands.commands {
			names = append(names, strings.Fields(n.commands.commands[i].Name)[0])
		}
	default:
		for i := range n.commands.commands {
			if lister := &n.commands.commands[i]; lister.Noun == noun {
				return lister.Names(c)
			}
		}
	}
	return names
}
