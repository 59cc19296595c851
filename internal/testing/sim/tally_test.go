package sim

import (
	"fmt"
	"strings"
)

// A tally says how much a run exercised, so that passing is known to mean something.
type tally map[count]int

// A count is one of a tally's numbers.
type count int

const (
	seedsRun count = iota
	virtualSeconds
	faultsStruck
	switchedLinks
	x25Links
	reloadsEntered
	messagesRead
	cleanEnds
	toldEnds
	outlastingEnds
	filesCopied
	filesQueued
	filesBySycom
	damagedFrames
	resentByLinks
	resentBySubports
	// The counts from here on may be zero in a short run.
	brokenCopies
	falseAlarms
)

func (t tally) String() string {
	var lines []string
	for c, name := range [...]string{
		"seeds", "seconds of virtual time", "faults", "switched links", "X.25 links", "reloads", "messages read",
		"ends of dialogs that closed with nothing lost", "that were told of a loss", "that outlasted an outage of 15 s or more",
		"files copied", "queued", "sent by SYCOM", "frames that failed the FCS", "that links resent", "that subports resent",
		"copies that a fault broke", "ends that were told of a loss that was none",
	} {
		lines = append(lines, fmt.Sprint(t[count(c)], " ", name))
	}
	return strings.Join(lines, "; ")
}

// reachesAll reports whether the seeds exercised everything that they are meant to.
func (t tally) reachesAll() bool {
	for c := range brokenCopies {
		if t[c] == 0 {
			return false
		}
	}
	return true
}
