// Package sim tests whole nodes in virtual time. It holds only tests.
//
// One seed of the simulation passes through these stages:
//
//	plan_test.go        the seed chooses a network, faults and conversations
//	variety_test.go     and other kinds of station, outages, files and reloads
//	network_test.go     real nodes are started on lines in memory (link_test.go)
//	fault_test.go       the faults strike
//	dialog_test.go      meanwhile programs converse, and note what they saw
//	errand_test.go      users copy and queue files
//	reload_test.go      operators edit init files, and reload them
//	promise_test.go     the programs' notes are compared
//	settle_test.go      the routes must be the best, and nothing may be left over
//
// runner_test.go runs many seeds, and ends one that hangs.
// hostile_test.go runs the same programs across a relay that attacks them.
//
// docs/reliability.md describes the checks, and how to run them.
package sim
