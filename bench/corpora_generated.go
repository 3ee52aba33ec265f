package main

import (
	"fmt"
	"strings"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// generatedBytes is five times the -m of --quick.
const generatedBytes = 5 * missMemory / quickDivisor * mib

// Each schema is a part of a value, with a number and two words.
var generatedSchemas = []struct{ name, record string }{
	{"generated-html", `<li id="entry-%d" class="entry entry-%s"><a href="/articles/%s" rel="bookmark">Read more</a></li>`},
	{"generated-json", `{"id":%d,"owner":{"login":"%s","site_admin":false},"labels":["%s"],"state":"open"},`},
}

// generateCorpora lets --quick exercise compression where no corpus is at hand. Each has about the given bytes.
func generateCorpora(bytes int) ([]*wire.Corpus, error) {
	var corpora []*wire.Corpus
	for _, schema := range generatedSchemas {
		corpus, err := wire.ParseCorpus(schema.name, generateFile(schema.name, schema.record, bytes))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", schema.name, err)
		}
		corpora = append(corpora, corpus)
	}
	return corpora, nil
}

// generateFile never draws the same number twice, so all values differ.
func generateFile(name, record string, bytes int) []byte {
	words := strings.Fields("amber birch cedar delta ember fjord grove heath inlet juniper knoll larch")
	var dice random
	word := func() string { return words[below(dice.next(), len(words))] }
	var file, key, value []byte
	for item := 0; len(file) < bytes; item++ {
		key = fmt.Appendf(key[:0], "%s:%d", name, item)
		value = value[:0]
		for range 2 + item%12 {
			value = fmt.Appendf(value, record, dice.next(), word(), word())
		}
		file = wire.AppendCorpusItem(file, key, value)
	}
	return file
}
