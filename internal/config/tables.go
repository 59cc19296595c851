package config

import (
	"iter"
	"maps"
	"reflect"
)

// Source returns a node's running configuration, which must not be changed.
type Source func() *Node

// A feature keeps its configuration in tables that this package knows nothing of.
// Each is found by its type, so a feature's entries have a type of their own.
type featureTables map[reflect.Type]featureTable

type featureTable interface {
	clone() featureTable
	lines(yield func(Line) bool) (more bool)
}

type tableOf[K comparable, V any] map[K]V

func (t tableOf[K, V]) clone() featureTable { return maps.Clone(t) }

func (t tableOf[K, V]) lines(yield func(Line) bool) (more bool) {
	if reflect.TypeFor[V]().Implements(reflect.TypeFor[LineHolder]()) {
		for _, entry := range t {
			if !yield(any(entry).(LineHolder).Line()) {
				return false
			}
		}
	}
	return true
}

func (tables featureTables) clone() featureTables {
	clones := make(featureTables, len(tables))
	for kind, table := range tables {
		clones[kind] = table.clone()
	}
	return clones
}

// A LineHolder is a feature's entry that has a line, which Lines then finds.
type LineHolder interface{ Line() Line }

// Lines returns the lines of the stations and of the features' entries, in no order.
func (n *Node) Lines() iter.Seq[Line] {
	return func(yield func(Line) bool) {
		for _, station := range n.Stations {
			if !yield(station.Line) {
				return
			}
		}
		for _, table := range n.Features {
			if !table.lines(yield) {
				return
			}
		}
	}
}

// Entries returns a feature's table, which is nil if it has no entry.
func Entries[K comparable, V any](n *Node) map[K]V {
	table, _ := n.Features[reflect.TypeFor[tableOf[K, V]]()].(tableOf[K, V])
	return table
}

// SetEntry adds or replaces an entry of a feature's table.
func SetEntry[K comparable, V any](n *Node, key K, entry V) {
	table := Entries[K, V](n)
	if table == nil {
		table = map[K]V{}
		n.Features[reflect.TypeFor[tableOf[K, V]]()] = tableOf[K, V](table)
	}
	table[key] = entry
}

// DeleteEntry removes an entry of a feature's table. An empty table goes too, so that
// equal configurations are deeply equal.
func DeleteEntry[K comparable, V any](n *Node, key K) {
	table := Entries[K, V](n)
	if delete(table, key); len(table) == 0 {
		delete(n.Features, reflect.TypeFor[tableOf[K, V]]())
	}
}
