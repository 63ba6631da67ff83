// Calls every function of the header, with good arguments and with bad ones.

#include <math.h>
#include <nearbit.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#define EXPECT(condition) expect(condition, __LINE__, #condition)
#define OK(call) EXPECT((call) == NEARBIT_OK)
#define FAILS(call, status, text) EXPECT((call) == (status) && strstr(nearbit_last_error(), text))
#define INVALID(call, text) FAILS(call, NEARBIT_INVALID_ARGUMENT, text)
#define HOLDS(array, type, ...) EXPECT(!memcmp(array, (type[]){__VA_ARGS__}, sizeof((type[]){__VA_ARGS__})))

static int passed;

static void expect(bool condition, int line, const char *text) {
    if (!condition) {
        fprintf(stderr, "line %d: %s\nlast error: %s\n", line, text, nearbit_last_error());
        exit(EXIT_FAILURE);
    }
    passed++;
}

// Four codes of 12 bits. The last one has its padding set, which must not count.
static const uint8_t CODES[] = {0x00, 0x00, 0x00, 0x10, 0xFF, 0xF0, 0xFF, 0xCF};
static const float VECTORS[] = {0, 0, 3, 4, 6, 8};

static uint8_t file[1 << 16];

static size_t read_file(const char *path) {
    FILE *stream = fopen(path, "rb");
    EXPECT(stream);
    size_t size = fread(file, 1, sizeof file, stream);
    fclose(stream);
    return size;
}

static void distances(void) {
    uint32_t found[8];
    OK(nearbit_hamming(12, CODES + 4, CODES + 6, found));
    EXPECT(found[0] == 2);
    OK(nearbit_one_to_many(12, CODES, CODES, 4, found));
    HOLDS(found, uint32_t, 0, 1, 12, 10);
    OK(nearbit_many_to_many(12, CODES, 2, CODES, 4, found));
    HOLDS(found, uint32_t, 0, 1, 12, 10, 1, 0, 11, 11);
    OK(nearbit_many_to_many(12, NULL, 0, CODES, 4, NULL));
    nearbit_matches *matches;
    OK(nearbit_search(12, CODES + 4, 1, CODES, 4, 2, &matches));
    HOLDS(nearbit_matches_ids(matches), uint64_t, 2, 3);
    nearbit_matches_free(matches);
    OK(nearbit_range_search(12, CODES, 1, CODES, 4, 10, &matches));
    HOLDS(nearbit_matches_lims(matches), size_t, 0, 3);
    HOLDS(nearbit_matches_distances(matches), uint32_t, 0, 1, 10);
    nearbit_matches_free(matches);
    INVALID(nearbit_hamming(0, CODES, CODES, found), "bits");
    INVALID(nearbit_one_to_many(12, CODES, CODES, 4, NULL), "distances: found NULL");
    INVALID(nearbit_one_to_many(12, NULL, CODES, 4, found), "query: found NULL");
}

static void searches(const nearbit_index *index) {
    nearbit_matches *matches;
    OK(nearbit_index_search(index, CODES + 2, 2, 2, &matches));
    EXPECT(nearbit_matches_len(matches) == 2);
    HOLDS(nearbit_matches_lims(matches), size_t, 0, 2, 4);
    HOLDS(nearbit_matches_ids(matches), uint64_t, 1, 0, 70, 80);
    HOLDS(nearbit_matches_distances(matches), uint32_t, 0, 1, 0, 2);
    nearbit_matches_free(matches);

    OK(nearbit_index_range_search(index, CODES + 2, 2, 1, &matches));
    HOLDS(nearbit_matches_lims(matches), size_t, 0, 2, 3);
    nearbit_matches_free(matches);

    const uint64_t allow[] = {80, 5};
    OK(nearbit_index_search_with(index, CODES, 1, SIZE_MAX, 0.9, allow, 2, &matches));
    HOLDS(nearbit_matches_lims(matches), size_t, 0, 1);
    HOLDS(nearbit_matches_ids(matches), uint64_t, 80);
    nearbit_matches_free(matches);

    OK(nearbit_index_range_search_with(index, CODES, 1, 12, 1, NULL, 0, &matches));
    HOLDS(nearbit_matches_lims(matches), size_t, 0, 0);
    nearbit_matches_free(matches);

    INVALID(nearbit_index_search_with(index, CODES, 1, 1, 2, NULL, 0, &matches), "recall");
    EXPECT(matches == NULL);
    INVALID(nearbit_index_search_with(index, CODES, 1, 1, 1, NULL, 1, &matches), "allow: found NULL");
    INVALID(nearbit_index_search(index, CODES, SIZE_MAX, 1, &matches), "queries");
    INVALID(nearbit_index_search(index, CODES, 1, 1, NULL), "out: found NULL");
}

static void duplicates(const nearbit_index *index) {
    nearbit_pairs *pairs;
    OK(nearbit_index_pairs(index, 2, &pairs));
    EXPECT(nearbit_pairs_len(pairs) == 2);
    HOLDS(nearbit_pairs_left(pairs), uint64_t, 0, 70);
    HOLDS(nearbit_pairs_right(pairs), uint64_t, 1, 80);
    HOLDS(nearbit_pairs_distances(pairs), uint32_t, 1, 2);
    nearbit_pairs_free(pairs);

    nearbit_clusters *clusters;
    OK(nearbit_index_clusters(index, 1, &clusters));
    EXPECT(nearbit_clusters_len(clusters) == 4);
    HOLDS(nearbit_clusters_ids(clusters), uint64_t, 0, 1, 70, 80);
    HOLDS(nearbit_clusters_leaders(clusters), uint64_t, 0, 0, 70, 80);
    nearbit_clusters_free(clusters);

    OK(nearbit_index_pairs_with(index, index, 0, 1, &pairs));
    HOLDS(nearbit_pairs_right(pairs), uint64_t, 0, 1, 70, 80);
    nearbit_pairs_free(pairs);

    nearbit_dedup *dedup;
    INVALID(nearbit_index_dedup(index, 1, (double[]){1}, 1, 1, &dedup), "prefer");
    OK(nearbit_index_dedup(index, 1, (double[]){1, 2, 0, 0}, 4, 1, &dedup));
    EXPECT(nearbit_dedup_len(dedup) == 4);
    HOLDS(nearbit_dedup_ids(dedup), uint64_t, 0, 1, 70, 80);
    HOLDS(nearbit_dedup_keepers(dedup), uint64_t, 1, 1, 70, 80);
    HOLDS(nearbit_dedup_distances(dedup), uint32_t, 1, 0, 0, 0);
    nearbit_dedup_free(dedup);

    nearbit_matches *matches;
    uint64_t ids[4];
    INVALID(nearbit_index_neighbours(index, 1, 1, ids, 3, &matches), "room");
    OK(nearbit_index_neighbours(index, 1, 1, ids, 4, &matches));
    HOLDS(ids, uint64_t, 0, 1, 70, 80);
    HOLDS(nearbit_matches_ids(matches), uint64_t, 1, 0, 80, 70);
    nearbit_matches_free(matches);
}

static void vector_stores(void) {
    nearbit_vector_index *index;
    INVALID(nearbit_vector_index_with_store(2, "cosine", "3bit", &index), "3bit");
    OK(nearbit_vector_index_with_store(2, "euclidean", "8bit", &index));
    OK(nearbit_vector_index_add(index, (float[]){0, 0, 3, 4, 30, 40}, 3));
    EXPECT(!strcmp(nearbit_vector_index_store(index), "8bit"));

    nearbit_vector_pairs *pairs;
    OK(nearbit_vector_index_pairs(index, 6, &pairs));
    EXPECT(nearbit_vector_pairs_len(pairs) == 1 && fabsf(*nearbit_vector_pairs_distances(pairs) - 5) < 0.2f);
    nearbit_vector_pairs_free(pairs);
    nearbit_vector_index_free(index);
}

static void vector_duplicates(void) {
    nearbit_vector_index *index;
    OK(nearbit_vector_index_new(1, "euclidean", &index));
    OK(nearbit_vector_index_add(index, (float[]){0, 1, 2}, 3));

    nearbit_vector_pairs *pairs;
    OK(nearbit_vector_index_pairs(index, 1, &pairs));
    EXPECT(nearbit_vector_pairs_len(pairs) == 2);
    HOLDS(nearbit_vector_pairs_left(pairs), uint64_t, 0, 1);
    HOLDS(nearbit_vector_pairs_right(pairs), uint64_t, 1, 2);
    HOLDS(nearbit_vector_pairs_distances(pairs), float, 1, 1);
    nearbit_vector_pairs_free(pairs);

    nearbit_clusters *clusters;
    OK(nearbit_vector_index_clusters(index, 1, &clusters));
    HOLDS(nearbit_clusters_leaders(clusters), uint64_t, 0, 0, 0);
    nearbit_clusters_free(clusters);

    nearbit_vector_dedup *dedup;
    OK(nearbit_vector_index_dedup(index, 1, NULL, NEARBIT_PREFER_NEIGHBOURS, 1, &dedup));
    EXPECT(nearbit_vector_dedup_len(dedup) == 3);
    HOLDS(nearbit_vector_dedup_ids(dedup), uint64_t, 0, 1, 2);
    HOLDS(nearbit_vector_dedup_keepers(dedup), uint64_t, 1, 1, 1);
    HOLDS(nearbit_vector_dedup_distances(dedup), float, 1, 0, 1);
    nearbit_vector_dedup_free(dedup);

    nearbit_vector_matches *matches;
    OK(nearbit_vector_index_neighbours(index, 1, 1, NULL, 0, &matches));
    HOLDS(nearbit_vector_matches_ids(matches), uint64_t, 1, 0, 1);
    nearbit_vector_matches_free(matches);
    nearbit_vector_index_free(index);
}

static void texts(void) {
    const char *texts[] = {"one two three", NULL, "One, two, three, four."};
    nearbit_similar_texts *pairs;
    INVALID(nearbit_text_pairs(texts, 3, 2, 1, 0.99, &pairs), "similarity");
    OK(nearbit_text_pairs(texts, 3, 0.7, 1, 0.99, &pairs));
    EXPECT(nearbit_similar_texts_len(pairs) == 1);
    HOLDS(nearbit_similar_texts_left(pairs), uint64_t, 0);
    HOLDS(nearbit_similar_texts_right(pairs), uint64_t, 2);
    HOLDS(nearbit_similar_texts_similarities(pairs), double, 0.75);
    nearbit_similar_texts_free(pairs);

    uint64_t keepers[3];
    double similarities[3];
    OK(nearbit_text_dedup(texts, 3, 0.7, 1, 0.99, NULL, 0, keepers, similarities));
    HOLDS(keepers, uint64_t, 0, 1, 0);
    HOLDS(similarities, double, 1, 1, 0.75);

    nearbit_min_hasher *hasher;
    uint8_t codes[2];
    uint32_t radius;
    OK(nearbit_min_hasher_new(16, 5, 0, &hasher));
    OK(nearbit_min_hasher_sketch(hasher, (const char *[]){"The quick brown fox"}, 1, codes));
    EXPECT(codes[0] || codes[1]);
    OK(nearbit_min_hasher_radius_for(hasher, 0.5, 0.5, &radius));
    EXPECT(radius == 4);
    nearbit_min_hasher_free(hasher);
}

static void hamming_index(void) {
    nearbit_index *index, *opened, *copied;
    size_t size;
    INVALID(nearbit_index_new(65537, &index), "bits");
    OK(nearbit_index_new(12, &index));
    OK(nearbit_index_add(index, NULL, 0));
    OK(nearbit_index_add(index, CODES, 2));
    OK(nearbit_index_add_with(index, CODES + 4, 2, (uint64_t[]){70, 80}, (const char *[]){"cat", ""}));
    INVALID(nearbit_index_add_with(index, CODES, 1, (uint64_t[]){70}, NULL), "70");
    INVALID(nearbit_index_add_with(index, CODES, 1, NULL, (const char *[]){"\xFF"}), "UTF-8");
    INVALID(nearbit_index_add_with(index, CODES, 2, NULL, (const char *[]){"a", NULL}), "labels: row 1: ");
    INVALID(nearbit_index_add(NULL, CODES, 1), "index: found NULL");
    EXPECT(nearbit_index_len(index) == 4 && nearbit_index_bits(index) == 12);
    OK(nearbit_index_tune_nearest(index, 2, 1, NULL, 0, NEARBIT_DEFAULT_MEMORY));
    OK(nearbit_index_tune_within(index, 1, 0.9, CODES, 4, 1 << 20));
    searches(index);
    duplicates(index);

    OK(nearbit_index_save(index, "index"));
    FAILS(nearbit_index_save(index, "no/such/folder"), NEARBIT_IO, "no/such/folder");
    OK(nearbit_verify("index"));
    OK(nearbit_index_open("index", &opened));
    searches(opened);
    HOLDS(nearbit_index_code(opened, 80), uint8_t, 0xFF, 0xC0);
    HOLDS(nearbit_index_label(opened, 70, &size), char, 'c', 'a', 't');
    EXPECT(size == 3 && nearbit_index_label(opened, 80, &size) && size == 0);
    EXPECT(!nearbit_index_label(opened, 0, NULL) && !nearbit_index_code(opened, 5));
    OK(nearbit_index_remove(opened, (uint64_t[]){70, 5}, 2, &size));
    EXPECT(size == 1 && !nearbit_index_contains(opened, 70) && nearbit_index_contains(opened, 80));

    size = read_file("index");
    FAILS(nearbit_index_from_bytes(file, size - 1, &copied), NEARBIT_INVALID_FILE, "truncated");
    OK(nearbit_index_from_bytes(file, size, &copied));
    memset(file, 0, size);
    searches(copied);
    nearbit_index_free(copied);
    nearbit_index_free(opened);
    nearbit_index_free(index);
}

static void vector_searches(nearbit_vector_index *index) {
    nearbit_vector_matches *matches;
    OK(nearbit_vector_index_search(index, VECTORS, 1, 2, &matches));
    EXPECT(nearbit_vector_matches_len(matches) == 1);
    HOLDS(nearbit_vector_matches_ids(matches), uint64_t, 0, 1);
    HOLDS(nearbit_vector_matches_distances(matches), float, 0, 5);
    nearbit_vector_matches_free(matches);

    OK(nearbit_vector_index_range_search(index, VECTORS, 3, 5, &matches));
    HOLDS(nearbit_vector_matches_lims(matches), size_t, 0, 2, 5, 7);
    nearbit_vector_matches_free(matches);

    OK(nearbit_vector_index_search_with(index, VECTORS, 1, 1, 1, (uint64_t[]){9}, 1, &matches));
    HOLDS(nearbit_vector_matches_distances(matches), float, 10);
    nearbit_vector_matches_free(matches);

    INVALID(nearbit_vector_index_range_search_with(index, VECTORS, 1, NAN, 1, NULL, 0, &matches), "radius");
    nearbit_vector_index_free(index);
}

static void jaccard_index(void) {
    nearbit_jaccard_index *index;
    nearbit_vector_matches *matches;
    const uint8_t *ten = CODES + 6;  // it has ten of the twelve ones of the code before it
    INVALID(nearbit_jaccard_index_new(0, &index), "bits");
    OK(nearbit_jaccard_index_new(12, &index));
    OK(nearbit_jaccard_index_add(index, CODES, 4));
    OK(nearbit_jaccard_index_tune_within(index, 0.3, 1, NULL, 0, NEARBIT_DEFAULT_MEMORY));
    OK(nearbit_jaccard_index_save(index, "sets"));
    nearbit_jaccard_index_free(index);
    FAILS(nearbit_jaccard_index_open("index", &index), NEARBIT_INVALID_FILE, "holds an Index");
    OK(nearbit_jaccard_index_open("sets", &index));
    EXPECT(nearbit_jaccard_index_bits(index) == 12 && nearbit_jaccard_index_code(index, 3)[1] == 0xC0);

    OK(nearbit_jaccard_index_search(index, ten, 1, 3, &matches));
    HOLDS(nearbit_vector_matches_ids(matches), uint64_t, 3, 2, 0);
    HOLDS(nearbit_vector_matches_distances(matches), float, 0, (float)(2.0 / 12), 1);
    nearbit_vector_matches_free(matches);
    OK(nearbit_jaccard_index_range_search(index, ten, 1, 1 - 10.0 / 12, &matches));
    HOLDS(nearbit_vector_matches_lims(matches), size_t, 0, 2);
    nearbit_vector_matches_free(matches);
    OK(nearbit_jaccard_index_search_tversky(index, ten, 1, 1, 1, 1, 0, NULL, &matches));
    HOLDS(nearbit_vector_matches_ids(matches), uint64_t, 2);
    nearbit_vector_matches_free(matches);
    OK(nearbit_jaccard_index_range_search_tversky(index, ten, 1, 0, 1, 0, NULL, &matches));
    HOLDS(nearbit_vector_matches_lims(matches), size_t, 0, 2);
    nearbit_vector_matches_free(matches);
    INVALID(nearbit_jaccard_index_search_tversky(index, ten, 1, 1, 1, -1, 0, NULL, &matches), "tversky");
    nearbit_jaccard_index_free(index);
}

static void vector_index(void) {
    nearbit_vector_index *index;
    size_t size;
    INVALID(nearbit_vector_index_new(2, "chebyshev", &index), "chebyshev");
    OK(nearbit_vector_index_new(2, "euclidean", &index));
    OK(nearbit_vector_index_add(index, VECTORS, 2));
    OK(nearbit_vector_index_add_with(index, VECTORS + 2, 2, (uint64_t[]){8, 9}, (const char *[]){"a", "b"}));
    OK(nearbit_vector_index_remove(index, (uint64_t[]){8}, 1, NULL));
    INVALID(nearbit_vector_index_add(index, (float[]){1, NAN}, 1), "NaN");
    EXPECT(nearbit_vector_index_len(index) == 3 && nearbit_vector_index_dim(index) == 2);
    EXPECT(nearbit_vector_index_contains(index, 9) && *nearbit_vector_index_label(index, 9, &size) == 'b');
    EXPECT(!strcmp(nearbit_vector_index_metric(index), "euclidean"));
    OK(nearbit_vector_index_tune_nearest(index, 1, 0.9, VECTORS, 3, NEARBIT_DEFAULT_MEMORY));
    OK(nearbit_vector_index_tune_within(index, 5, 1, NULL, 0, NEARBIT_DEFAULT_MEMORY));
    OK(nearbit_vector_index_save(index, "vectors"));
    vector_searches(index);
    OK(nearbit_vector_index_open("vectors", &index));
    vector_searches(index);
    OK(nearbit_vector_index_from_bytes(file, read_file("vectors"), &index));
    vector_searches(index);
    FAILS(nearbit_vector_index_open("index", &index), NEARBIT_INVALID_FILE, "holds an Index");
}

static void conflicts_and_labels(void) {
    nearbit_index *index;
    uint64_t ids[3];
    int64_t found[3];
    size_t removed;
    OK(nearbit_index_new(12, &index));
    OK(nearbit_index_insert(index, CODES, 3, NULL, (const char *[]){"a", "b", "a"}, "error", ids));
    HOLDS(ids, uint64_t, 0, 1, 2);
    OK(nearbit_index_insert(index, CODES + 4, 2, NULL, (const char *[]){"c", "b"}, "skip", ids));
    HOLDS(ids, uint64_t, 3, 1);
    HOLDS(nearbit_index_code(index, 1), uint8_t, 0x00, 0x10);
    OK(nearbit_index_insert(index, CODES + 4, 1, NULL, (const char *[]){"b"}, "replace", ids));
    EXPECT(ids[0] == 1);
    HOLDS(nearbit_index_code(index, 1), uint8_t, 0xFF, 0xF0);
    OK(nearbit_index_insert(index, CODES, 1, (uint64_t[]){3}, (const char *[]){"d"}, "replace", NULL));
    INVALID(nearbit_index_insert(index, CODES, 1, (uint64_t[]){3}, NULL, "error", ids), "present");
    INVALID(nearbit_index_insert(index, CODES, 1, NULL, NULL, "merge", ids), "on_conflict: found \"merge\"");
    INVALID(nearbit_index_insert(index, CODES, 1, NULL, NULL, NULL, ids), "on_conflict: found NULL");
    EXPECT(nearbit_index_len(index) == 4);

    OK(nearbit_index_ids_of(index, (const char *[]){"d", "c", "a"}, 3, found));
    HOLDS(found, int64_t, 3, -1, 0);
    OK(nearbit_index_ids_of(index, NULL, 0, NULL));
    INVALID(nearbit_index_ids_of(index, (const char *[]){"a"}, 1, NULL), "ids: found NULL");
    INVALID(nearbit_index_remove_labels(index, (const char *[]){"a", NULL}, 2, NULL), "labels: row 1: ");
    OK(nearbit_index_remove_labels(index, (const char *[]){"a", "z"}, 2, &removed));
    EXPECT(removed == 2 && nearbit_index_len(index) == 2 && !nearbit_index_contains(index, 2));
    nearbit_index_free(index);
}

static bool is_multiple(uint64_t id, void *divisor) { return id % *(uint64_t *)divisor == 0; }

// The ids below 64 that a filter admits, as a bit each. It frees the filter.
static uint64_t admitted(const nearbit_index *index, nearbit_filter *filter) {
    nearbit_matches *nearest, *within;
    OK(nearbit_index_search_filtered(index, CODES, 1, 64, 1, filter, &nearest));
    OK(nearbit_index_range_search_filtered(index, CODES, 1, 12, 1, filter, &within));
    size_t count = nearbit_matches_lims(nearest)[1];
    EXPECT(nearbit_matches_lims(within)[1] == count);
    uint64_t ids = 0;
    for (size_t at = 0; at < count; at++) {
        EXPECT(nearbit_matches_ids(within)[at] == nearbit_matches_ids(nearest)[at]);
        ids |= (uint64_t)1 << nearbit_matches_ids(nearest)[at];
    }
    nearbit_matches_free(within);
    nearbit_matches_free(nearest);
    nearbit_filter_free(filter);
    return ids;
}

static void filters(void) {
    nearbit_index *index;
    nearbit_filter *filter;
    nearbit_matches *matches;
    uint64_t divisor = 3;
    OK(nearbit_index_new(12, &index));
    OK(nearbit_index_add_with(index, CODES, 4, NULL, (const char *[]){"a", "b", "a", "c"}));
    EXPECT(admitted(index, NULL) == 0xF);
    OK(nearbit_filter_only((uint64_t[]){3, 1, 50}, 3, &filter));
    EXPECT(admitted(index, filter) == 0xA);
    OK(nearbit_filter_only(NULL, 0, &filter));
    EXPECT(admitted(index, filter) == 0);
    OK(nearbit_filter_from_bitmap((uint8_t[]){0x06}, 1, &filter));
    EXPECT(admitted(index, filter) == 0x6);
    OK(nearbit_filter_from_fn(is_multiple, &divisor, &filter));
    EXPECT(admitted(index, filter) == 0x9);
    OK(nearbit_index_filter_labels(index, (const char *[]){"a"}, 1, &filter));
    EXPECT(admitted(index, filter) == 0x5);
    INVALID(nearbit_filter_from_fn(NULL, NULL, &filter), "admits: found NULL");
    INVALID(nearbit_filter_excluding((uint64_t[]){UINT64_MAX}, 1, &filter), "exclude");
    EXPECT(filter == NULL);

    // The rows are at 0, 1, 12 and 10 from the query. First the radius binds, and then k.
    OK(nearbit_index_search_within(index, CODES, 1, 4, 10, 1, NULL, &matches));
    HOLDS(nearbit_matches_lims(matches), size_t, 0, 3);
    nearbit_matches_free(matches);
    OK(nearbit_filter_excluding((uint64_t[]){0}, 1, &filter));
    OK(nearbit_index_search_within(index, CODES, 1, 1, 10, 1, filter, &matches));
    HOLDS(nearbit_matches_lims(matches), size_t, 0, 1);
    HOLDS(nearbit_matches_ids(matches), uint64_t, 1);
    nearbit_matches_free(matches);

    nearbit_searcher *searcher;
    nearbit_hits hits;
    OK(nearbit_searcher_new(&searcher));
    OK(nearbit_index_search_into(index, searcher, CODES, 2, UINT32_MAX, 1, filter, &hits));
    EXPECT(hits.count == 2);
    HOLDS(hits.ids, uint64_t, 1, 3);
    OK(nearbit_index_search_into(index, searcher, CODES, 4, 0, 1, NULL, &hits));
    EXPECT(hits.count == 1 && hits.ids[0] == 0);
    OK(nearbit_index_range_search_into(index, searcher, CODES, 10, 1, NULL, &hits));
    EXPECT(hits.count == 3);
    HOLDS(hits.distances, uint32_t, 0, 1, 10);
    INVALID(nearbit_index_search_into(index, NULL, CODES, 1, 0, 1, NULL, &hits), "searcher: found NULL");
    nearbit_searcher_free(searcher);

    // The filter that was just used follows the index.
    OK(nearbit_index_add(index, CODES, 1));
    OK(nearbit_index_remove(index, (uint64_t[]){2}, 1, NULL));
    EXPECT(admitted(index, filter) == 0x1A);
    nearbit_index_free(index);
}

// The calls above are written once for both kinds, so this shows only that vectors have them too.
static void vector_changes(void) {
    nearbit_vector_index *index, *before;
    nearbit_vector_matches *matches;
    nearbit_filter *filter;
    const char *labels[] = {"a", "b", "c"};
    uint64_t ids[3];
    int64_t found;
    OK(nearbit_vector_index_new(2, "euclidean", &index));
    OK(nearbit_vector_index_set_maintenance(index, "manual"));
    EXPECT(!strcmp(nearbit_vector_index_maintenance(index), "manual"));
    OK(nearbit_vector_index_insert(index, VECTORS, 3, NULL, labels, "skip", ids));
    HOLDS(ids, uint64_t, 0, 1, 2);
    OK(nearbit_vector_index_snapshot(index, &before));
    OK(nearbit_vector_index_remove_labels(index, labels, 1, NULL));
    OK(nearbit_vector_index_maintain(index));
    OK(nearbit_vector_index_ids_of(index, labels, 1, &found));
    EXPECT(found == -1 && nearbit_vector_index_contains(before, 0));

    OK(nearbit_vector_index_search_within(before, VECTORS, 1, 3, 5, 1, NULL, &matches));
    HOLDS(nearbit_vector_matches_lims(matches), size_t, 0, 2);
    nearbit_vector_matches_free(matches);
    OK(nearbit_vector_index_filter_labels(index, labels + 2, 1, &filter));
    OK(nearbit_vector_index_search_filtered(index, VECTORS, 1, 1, 1, filter, &matches));
    HOLDS(nearbit_vector_matches_distances(matches), float, 10);
    nearbit_vector_matches_free(matches);
    OK(nearbit_vector_index_range_search_filtered(index, VECTORS, 1, 9, 1, filter, &matches));
    HOLDS(nearbit_vector_matches_lims(matches), size_t, 0, 0);
    nearbit_vector_matches_free(matches);
    nearbit_filter_free(filter);
    nearbit_vector_index_free(before);
    nearbit_vector_index_free(index);
}

static void sketcher(void) {
    nearbit_sketcher *sketchers[3];
    uint8_t codes[3][16];
    INVALID(nearbit_sketcher_new(0, 64, 0, sketchers), "dim");
    OK(nearbit_sketcher_new(2, 64, 7, sketchers));
    OK(nearbit_sketcher_save(sketchers[0], "sketcher"));
    OK(nearbit_sketcher_open("sketcher", sketchers + 1));
    OK(nearbit_sketcher_from_bytes(file, read_file("sketcher"), sketchers + 2));
    for (int at = 0; at < 3; at++) {
        EXPECT(nearbit_sketcher_dim(sketchers[at]) == 2 && nearbit_sketcher_bits(sketchers[at]) == 64);
        OK(nearbit_sketcher_sketch(sketchers[at], (float[]){3, 4, -3, -4}, 2, codes[at]));
        uint32_t distance;
        OK(nearbit_hamming(64, codes[0], codes[at] + 8, &distance));
        EXPECT(distance == 64); // opposite vectors
        nearbit_sketcher_free(sketchers[at]);
    }
}

// Finds a row of the shared index as its own nearest, and has a last error of its own.
static void *search_for_own_row(void *index) {
    nearbit_matches *matches;
    bool right = !*nearbit_last_error();
    right &= nearbit_index_search(index, nearbit_index_code(index, 3), 1, 1, &matches) == NEARBIT_OK;
    right = right && nearbit_matches_ids(matches)[0] == 3 && nearbit_verify(NULL) != NEARBIT_OK;
    nearbit_matches_free(matches);
    return right ? index : NULL;
}

static void threads(void) {
    enum { ROWS = 20000, QUERIES = 300 };
    static uint64_t codes[ROWS];
    for (uint64_t row = 0; row < ROWS; row++) codes[row] = row * 0x9E3779B97F4A7C15u;
    nearbit_index *index;
    OK(nearbit_index_new(64, &index));
    OK(nearbit_index_add(index, (uint8_t *)codes, ROWS));

    pthread_t others[2];
    for (int at = 0; at < 2; at++) EXPECT(!pthread_create(others + at, NULL, search_for_own_row, index));
    for (size_t limit = 0; limit < 2; limit++) {
        nearbit_matches *matches;
        nearbit_set_threads(limit);
        OK(nearbit_index_search(index, (uint8_t *)codes, QUERIES, 1, &matches));
        EXPECT(nearbit_matches_ids(matches)[QUERIES - 1] == QUERIES - 1);
        nearbit_matches_free(matches);
    }
    for (int at = 0; at < 2; at++) {
        void *result;
        EXPECT(!pthread_join(others[at], &result) && result == index);
    }
    nearbit_index_free(index);
}

// A writer keeps a window of the newest rows, and adds and removes them a pair at a time. Both rows
// of pair p have the code of p, and the ids 2p and 2p + 1.
enum { PAIRS = 400, WINDOW = 100 };

static uint64_t code_of(uint64_t pair) { return pair * 0x9E3779B97F4A7C15u; }

static void *slide_window(void *index) {
    bool right = true;
    for (uint64_t pair = 0; pair < PAIRS; pair++) {
        const uint64_t codes[] = {code_of(pair), code_of(pair)};
        right &= nearbit_index_add(index, (const uint8_t *)codes, 2) == NEARBIT_OK;
        right &= nearbit_index_contains(index, 2 * pair + 1);
        if (pair < WINDOW) continue;
        const uint64_t oldest = 2 * (pair - WINDOW);
        right &= nearbit_index_remove(index, (uint64_t[]){oldest, oldest + 1}, 2, NULL) == NEARBIT_OK;
    }
    return right ? index : NULL;
}

static void *tune_and_save(void *index) {
    bool right = true;
    for (int round = 0; round < 4 && right; round++) {
        nearbit_index *saved = NULL;
        right &= nearbit_index_tune_within(index, 1, 1, NULL, 0, NEARBIT_DEFAULT_MEMORY) == NEARBIT_OK;
        right &= nearbit_index_save(index, "window") == NEARBIT_OK;
        right &= nearbit_index_open("window", &saved) == NEARBIT_OK && nearbit_index_len(saved) % 2 == 0;
        right &= nearbit_index_maintain(index) == NEARBIT_OK;
        nearbit_index_free(saved);
    }
    return right ? index : NULL;
}

// Every row is in a whole pair, and has its pair's code.
static void expect_whole_pairs(const nearbit_index *index) {
    const uint64_t query = 0;
    nearbit_index *snapshot;
    nearbit_matches *matches;
    OK(nearbit_index_range_search(index, (const uint8_t *)&query, 1, 64, &matches));
    size_t count = nearbit_matches_lims(matches)[1];
    const uint64_t *ids = nearbit_matches_ids(matches);
    bool whole = count % 2 == 0;
    for (size_t at = 0; whole && at < count; at += 2) whole = ids[at] % 2 == 0 && ids[at + 1] == ids[at] + 1;
    EXPECT(whole);
    nearbit_matches_free(matches);

    OK(nearbit_index_snapshot(index, &snapshot));
    size_t rows = 0;
    for (uint64_t id = 0; id < 2 * PAIRS; id++) {
        const uint8_t *code = nearbit_index_code(snapshot, id);
        rows += code && !memcmp(code, &(uint64_t){code_of(id / 2)}, 8);
    }
    EXPECT(rows == nearbit_index_len(snapshot));
    nearbit_index_free(snapshot);
}

static void searches_during_changes(const char *maintenance) {
    nearbit_index *index;
    OK(nearbit_index_new(64, &index));
    EXPECT(!strcmp(nearbit_index_maintenance(index), "inline"));
    OK(nearbit_index_set_maintenance(index, maintenance));
    INVALID(nearbit_index_set_maintenance(index, "never"), "maintenance: found \"never\"");
    EXPECT(!strcmp(nearbit_index_maintenance(index), maintenance));

    pthread_t others[2];
    EXPECT(!pthread_create(others, NULL, slide_window, index));
    EXPECT(!pthread_create(others + 1, NULL, tune_and_save, index));
    for (int round = 0; round < 200 && !nearbit_index_contains(index, 2 * PAIRS - 1); round++) {
        expect_whole_pairs(index);
    }
    for (int at = 0; at < 2; at++) {
        void *result;
        EXPECT(!pthread_join(others[at], &result) && result == index);
    }
    OK(nearbit_index_maintain(index));
    expect_whole_pairs(index);
    EXPECT(nearbit_index_len(index) == 2 * WINDOW);
    nearbit_index_free(index);
}

// Neither maintenance in the background nor a failed call ends the life of a code or a label.
// Valgrind would see the read of one that had been freed.
static void lent_rows(void) {
    enum { ROWS = 20000 };
    static uint64_t codes[ROWS], ids[ROWS];
    static const char *labels[ROWS];
    for (uint64_t row = 0; row < ROWS; row++) {
        codes[row] = code_of(row);
        ids[row] = row;
        labels[row] = "row";
    }
    nearbit_index *index;
    OK(nearbit_index_new(64, &index));
    OK(nearbit_index_set_maintenance(index, "manual"));
    OK(nearbit_index_add_with(index, (uint8_t *)codes, ROWS, ids, labels));
    OK(nearbit_index_remove(index, ids + 2, ROWS - 2, NULL));

    const uint8_t *code = nearbit_index_code(index, 1);
    const char *label = nearbit_index_label(index, 1, NULL);
    OK(nearbit_index_set_maintenance(index, "background"));
    INVALID(nearbit_index_add_with(index, code, 1, ids, NULL), "present");
    poll(NULL, 0, 300); // Time to rebuild the index without its removed rows.
    EXPECT(!memcmp(code, codes + 1, 8) && !memcmp(label, "row", 3));
    nearbit_index_free(index);
}

// The size of the file of an index that was tuned within this budget.
static long tuned_size(uint64_t memory) {
    enum { ROWS = 20000 };
    static uint64_t codes[ROWS];
    for (uint64_t row = 0; row < ROWS; row++) codes[row] = row * 0x9E3779B97F4A7C15u;
    nearbit_index *index;
    OK(nearbit_index_new(64, &index));
    OK(nearbit_index_add(index, (uint8_t *)codes, ROWS));
    OK(nearbit_index_tune_within(index, 0, 1, NULL, 0, memory));
    OK(nearbit_index_save(index, "tuned"));
    nearbit_index_free(index);

    FILE *stream = fopen("tuned", "rb");
    EXPECT(stream && !fseek(stream, 0, SEEK_END));
    long size = ftell(stream);
    fclose(stream);
    return size;
}

// A budget of 0 is a budget like any other: it has no room for tables.
static void budgets(void) {
    long bare = tuned_size(0);
    EXPECT(bare == tuned_size(1) && bare < tuned_size(NEARBIT_DEFAULT_MEMORY));
}

static void own_codes(void) {
    nearbit_index *index;
    uint8_t code[512];
    memset(code, 0xA5, sizeof code);
    OK(nearbit_index_new(8 * sizeof code, &index));
    OK(nearbit_index_add(index, code, 1));
    for (uint64_t id = 1; id < 40; id++) {
        OK(nearbit_index_add(index, nearbit_index_code(index, 0), 1));
        EXPECT(!memcmp(nearbit_index_code(index, id), code, sizeof code));
    }
    nearbit_index_free(index);
}

// However little memory is left, a labelled add is done whole or is refused.
static void short_of_memory(void) {
    enum { ROWS = 4000000 };
    const char *preloaded = getenv("LD_PRELOAD");
    if (preloaded && strstr(preloaded, "valgrind")) return; // It would run short itself.
    uint8_t *codes = calloc(ROWS, 1);
    const char **labels = malloc(ROWS * sizeof *labels);
    struct rlimit before;
    EXPECT(codes && labels && !getrlimit(RLIMIT_DATA, &before));
    for (size_t row = 0; row < ROWS; row++) labels[row] = "a";
    nearbit_status status = NEARBIT_TOO_LARGE;
    for (rlim_t bytes = 64 << 20; status != NEARBIT_OK; bytes += 16 << 20) {
        nearbit_index *index;
        OK(nearbit_index_new(8, &index));
        EXPECT(bytes < 1 << 30 && !setrlimit(RLIMIT_DATA, &(struct rlimit){bytes, before.rlim_max}));
        status = nearbit_index_add_with(index, codes, ROWS, NULL, labels);
        EXPECT(!setrlimit(RLIMIT_DATA, &before) && (status == NEARBIT_OK || status == NEARBIT_TOO_LARGE));
        EXPECT(nearbit_index_len(index) == (status == NEARBIT_OK ? ROWS : 0));
        nearbit_index_free(index);
    }
    free(labels);
    free(codes);
}

static void durable_changes(void) {
    const char *path = "durable.nearbit";
    nearbit_index *writer, *reader, *second;
    bool yes;
    OK(nearbit_index_new(12, &writer));
    OK(nearbit_index_save(writer, path));
    INVALID(nearbit_index_refresh(writer, NULL), "made in memory");
    nearbit_index_free(writer);

    INVALID(nearbit_index_open_with(path, 4, &writer), "flags: found 4");
    OK(nearbit_index_open_with(path, NEARBIT_WRITE, &writer));
    OK(nearbit_index_open_with(path, NEARBIT_UNMAPPED, &reader));
    FAILS(nearbit_index_open_with(path, NEARBIT_WRITE, &second), NEARBIT_IO, "another writer");
    OK(nearbit_index_add(writer, CODES, 2));
    OK(nearbit_index_save(writer, path));
    OK(nearbit_index_add(writer, CODES + 4, 1));
    OK(nearbit_index_would_erase(reader, path, &yes));
    EXPECT(yes && !nearbit_index_code(reader, 2));
    OK(nearbit_index_refresh(reader, &yes));
    EXPECT(yes && nearbit_index_len(reader) == 3);
    HOLDS(nearbit_index_code(reader, 2), uint8_t, 0xFF, 0xF0);
    OK(nearbit_index_close(writer));
    INVALID(nearbit_index_add(writer, CODES, 1), "closed");
    nearbit_index_free(writer);
    nearbit_index_free(reader);

    nearbit_vector_index *vectors, *follower;
    OK(nearbit_vector_index_new(2, "euclidean", &vectors));
    OK(nearbit_vector_index_save(vectors, path));
    nearbit_vector_index_free(vectors);
    OK(nearbit_vector_index_open(path, &follower));
    OK(nearbit_vector_index_open_with(path, NEARBIT_WRITE | NEARBIT_UNMAPPED, &vectors));
    OK(nearbit_vector_index_add(vectors, VECTORS, 3));
    OK(nearbit_vector_index_close(vectors));
    OK(nearbit_vector_index_refresh(follower, NULL));
    OK(nearbit_vector_index_would_erase(follower, path, &yes));
    EXPECT(!yes && nearbit_vector_index_len(follower) == 3);
    nearbit_vector_index_free(vectors);
    nearbit_vector_index_free(follower);
}

static void at_exit(void) {
    uint32_t distance;
    if (nearbit_hamming(12, CODES, CODES + 2, &distance) != NEARBIT_OK) _Exit(EXIT_FAILURE);
}

int main(void) {
    const char *tier;
    EXPECT(!*nearbit_last_error() && strchr(nearbit_version(), '.'));
    OK(nearbit_simd(&tier));
    EXPECT(strstr("avx512 avx2 neon portable", tier) && *tier);
    EXPECT(nearbit_index_len(NULL) == 0 && nearbit_matches_ids(NULL) == NULL);
    nearbit_index_free(NULL);

    distances();
    hamming_index();
    vector_index();
    jaccard_index();
    conflicts_and_labels();
    filters();
    vector_changes();
    vector_stores();
    vector_duplicates();
    texts();
    sketcher();
    threads();
    searches_during_changes("inline");
    searches_during_changes("background");
    searches_during_changes("manual");
    lent_rows();
    durable_changes();
    budgets();
    own_codes();
    short_of_memory();
    EXPECT(!atexit(at_exit));
    printf("api: %d passed, 0 failed\n", passed);
    return 0;
}
