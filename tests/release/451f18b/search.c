// Builds an index, saves it, opens it again and searches it.
//
//     cc search.c $(pkg-config --cflags --libs nearbit) -o search && ./search

#include <inttypes.h>
#include <nearbit.h>
#include <stdio.h>
#include <stdlib.h>

static void check(nearbit_status status) {
    if (status != NEARBIT_OK) {
        fprintf(stderr, "nearbit: %s\n", nearbit_last_error());
        exit(EXIT_FAILURE);
    }
}

int main(void) {
    const uint8_t codes[] = {0x00, 0x00, 0xFF, 0x00, 0xFF, 0xFF}; // three codes of 16 bits
    const uint8_t queries[] = {0xFF, 0x01, 0x00, 0x03};

    nearbit_index *index;
    check(nearbit_index_new(16, &index));
    check(nearbit_index_add(index, codes, 3));
    check(nearbit_index_save(index, "example.nearbit"));
    nearbit_index_free(index);

    nearbit_matches *matches;
    check(nearbit_index_open("example.nearbit", &index));
    check(nearbit_index_search(index, queries, 2, 2, &matches)); // two queries, k = 2

    const size_t *lims = nearbit_matches_lims(matches);
    const uint64_t *ids = nearbit_matches_ids(matches);
    const uint32_t *distances = nearbit_matches_distances(matches);
    for (size_t query = 0; query < nearbit_matches_len(matches); query++) {
        for (size_t at = lims[query]; at < lims[query + 1]; at++) {
            printf("query %zu: id %" PRIu64 " at distance %" PRIu32 "\n", query, ids[at], distances[at]);
        }
    }

    nearbit_matches_free(matches);
    nearbit_index_free(index);
    return remove("example.nearbit");
}
